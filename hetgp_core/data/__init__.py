"""The rows as given: checked, standardised and screened."""
