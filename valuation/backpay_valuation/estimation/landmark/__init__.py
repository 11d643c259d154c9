"""Landmark estimators, which assume no Markov property: Christiansen (2021), sections 7 and 8."""
