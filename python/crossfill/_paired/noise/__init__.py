"""The paired job on measurements that come with standard errors. Start at `fit.py`."""
