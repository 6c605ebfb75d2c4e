"""The files that load testers, proxies and monitors write, each as rows under headings."""
