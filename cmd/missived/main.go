// Command missived is Missive's one binary: the chain, its command-line
// client, every service and the local network.
package main

import "github.com/missive-zone/missive/cmd"

func main() { cmd.Main() }
