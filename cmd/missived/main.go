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
	root, err := newRootCmd()
	if err == nil {
		err = root.ExecuteContext(servercmd.CreateExecuteContext(context.Background()))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "Error:", plainError(err))
		os.Exit(1)
	}
}
