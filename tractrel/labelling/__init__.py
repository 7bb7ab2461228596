"""Giving each streamline the name of an atlas bundle, or none."""
