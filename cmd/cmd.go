// Package cmd is Missive's whole command line: the chain node, its client, every
// service and the local network. A chain with modules of its own gets all of it from
//
//	func main() { cmd.Main(votes.Module) }
package cmd

import (
	"context"
	"fmt"
	"io"
	"os"

	servercmd "github.com/cosmos/cosmos-sdk/server/cmd"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/cli"
)

// Main runs the command in the program's arguments, for a chain that has the given
// modules beside Missive's own. If it fails, Main prints why and exits with status 1.
func Main(modules ...app.Module) {
	if err := Run(context.Background(), Invocation{Args: os.Args[1:]}, modules...); err != nil {
		fmt.Fprintln(os.Stderr, "Error:", err)
		os.Exit(1)
	}
}

// Invocation is one command line. A nil stream stands for the process's own.
type Invocation struct {
	// Args leaves out the program's name.
	Args           []string
	Stdin          io.Reader
	Stdout, Stderr io.Writer
}

// Run is Main within a running program, such as a test. A node or a service runs
// until ctx ends. The text of an error is one line that names its cause.
func Run(ctx context.Context, call Invocation, modules ...app.Module) error {
	if err := execute(ctx, call, modules); err != nil {
		return cli.Plain(err)
	}
	return nil
}

func execute(ctx context.Context, call Invocation, modules []app.Module) (err error) {
	defer cli.Recover(&err)
	root, err := newRootCmd(call.Args, modules)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx) // A command's connections last as long.
	defer cancel()
	root.SetIn(call.Stdin)
	root.SetOut(call.Stdout)
	root.SetErr(call.Stderr)
	return root.ExecuteContext(servercmd.CreateExecuteContext(ctx))
}
