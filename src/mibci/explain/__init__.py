"""`mibci explain`: figures of what stored models learnt, and of what a data set holds."""
