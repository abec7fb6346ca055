"""The two trained judges: the frame classifier and the triplet network. No method trains against them."""
