"""The method of Bukvić, Spasojević & Žigman (2008). Start with `peel_plain`."""
