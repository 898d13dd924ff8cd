name: entropic
