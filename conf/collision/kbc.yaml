name: kbc
