"""The automatic model. It is made of other kinds, so it stands above them."""
