"""Closed-loop evaluation of management strategies (Punt and Hobday 2009)."""
