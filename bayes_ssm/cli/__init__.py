"""The bayes-ssm command."""
