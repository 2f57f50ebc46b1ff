"""Ryu apps. They import only Ryu or os-ken and the standard library, and run on Python 3.9."""
