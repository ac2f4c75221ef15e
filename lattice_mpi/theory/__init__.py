"""Groups, representations, species, and the action as a list of terms. Serial; needs only numpy."""
