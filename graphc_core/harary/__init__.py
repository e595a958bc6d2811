"""Spanning trees and the Harary cuts that they give."""
