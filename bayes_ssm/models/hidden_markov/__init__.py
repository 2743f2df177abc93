"""`HiddenMarkov`: a hidden chain that picks the parameters of a family."""
