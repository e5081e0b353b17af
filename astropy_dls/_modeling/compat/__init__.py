"""All that leans on what astropy and Python do not promise to keep. Start with `private`.

``tests/modeling/test_compat.py`` fails when one of them changes.
"""
