"""The mathematics: each rule asks a family for a few numbers and applies one formula.

Notation follows de Uña-Álvarez, "Controlling the number of significant effects in multiple
testing": m tests, S of them with p <= gamma, and a lower bound N on the real effects among those.
"""
