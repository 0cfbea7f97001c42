"""The linear model of new samples, for values on any scale."""
