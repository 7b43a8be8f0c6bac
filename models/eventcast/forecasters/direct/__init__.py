"""Direct multi-horizon forecasters: small ensembles that give every step at once. They are not part of the papers."""
