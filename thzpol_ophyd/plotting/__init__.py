"""Figures, shared by live views and reports. One module for each subject; none uses pyplot."""
