"""The stock ahead: future rates, recruitment, equilibria and reference points."""
