"""From a case file to a tested policy: the outlook, the fit and its futures."""
