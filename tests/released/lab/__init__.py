"""Plug-ins written against the manual of release 0.1.0.

Never edit this package: it stands for the code that users have written. If it fails, mend the testbed.

Some fields and attributes have names that later releases may use too, with another meaning. Each of them changes the
results, so a release that takes one over, or acts on it as well, is noticed.
"""
