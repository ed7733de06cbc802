"""`sep-check-adapter`, which plays payments and failures against a payment adapter."""
