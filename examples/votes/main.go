// Command votesd is a Missive chain with one more module. It has every command of missived.
package main

import (
	"github.com/missive-zone/missive/cmd"

	"example.com/votes/x/votes"
)

func main() { cmd.Main(votes.Module) }
