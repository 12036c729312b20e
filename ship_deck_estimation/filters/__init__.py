"""The two filters of Holen, Sjøberg and Egeland (2021), with their equation numbers."""
