"""TimbreTron, of Huang, Li, Anil, Bao, Oore and Grosse (2019)."""
