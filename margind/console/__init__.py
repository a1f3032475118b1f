"""The risk desk's console: a page and a JSON API over engines that only it looks at."""
