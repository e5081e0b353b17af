"""Equations of condition: implicit models with errors in any column (Jefferys et al. 1988)."""
