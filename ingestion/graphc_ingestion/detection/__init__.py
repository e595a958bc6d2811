"""All the evidence on what an input is, and how it is weighed.

What is clear is read. What is open is read in the likelier way, with a doubt that names the other
reading and its option, or is refused with that option.
"""
