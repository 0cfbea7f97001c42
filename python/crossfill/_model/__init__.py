"""The estimators, their validation, and the model that they give."""
