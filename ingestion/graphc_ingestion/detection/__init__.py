"""Weigh the evidence on what an input is.

What is clear is read. What is open is either read in the likelier way, with a warning that names the other reading and
its option, or is refused with that option.
"""
