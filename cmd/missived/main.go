// Command missived is Missive's one binary: the chain, its command-line
// client, every service and the local network.
package main

import (
	"context"
	"fmt"
	"os"

	servercmd "github.com/cosmos/cosmos-sdk/server/cmd"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "Error:", plainError(err))
		os.Exit(1)
	}
}

func run(args []string) (err error) {
	defer recoverError(&err)
	root, err := newRootCmd(args)
	if err != nil {
		return err
	}
	return root.ExecuteContext(servercmd.CreateExecuteContext(context.Background()))
}
