"""The validate stage: is a clustering better than chance, does it hold on unseen edges, and does it recur?"""
