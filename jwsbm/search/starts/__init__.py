"""Dense starts: k-means on eigenvectors, to be run as vmapped lanes of VB or BP."""
