"""The web console: pages that the server renders, with one small script to keep them live.

Every link is relative, so it works under any prefix that a proxy gives it.
"""
