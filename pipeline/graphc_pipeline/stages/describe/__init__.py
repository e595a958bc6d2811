"""The describe stage: what each cluster likes and dislikes, and how the clusters stand to each other."""
