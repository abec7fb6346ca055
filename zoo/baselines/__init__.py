"""Methods that need no training. They meet the same contract as the rest."""
