// Package demo walks through scenarios on a running local network. Each shows
// its steps and checks its results, and can be run again on the same network.
package demo

import (
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/services/service"
)

// patience bounds each wait of a demo.
const patience = 2 * time.Minute

// Demo is one scenario.
type Demo struct {
	Name    string
	Summary string
	run     func(context.Context, *stage) error
}

var demos = map[string]Demo{}

// register adds a demo. Each demo's file calls it from init.
func register(name, summary string, run func(context.Context, *stage) error) {
	demos[name] = Demo{Name: name, Summary: summary, run: run}
}

// All lists the demos by name.
func All() []Demo {
	return slices.SortedFunc(maps.Values(demos), func(a, b Demo) int { return strings.Compare(a.Name, b.Name) })
}

// Run plays the named demo on the network in dir. It fails if a result is wrong.
func Run(ctx context.Context, name, dir string, out io.Writer) error {
	d, ok := demos[name]
	if !ok {
		return fmt.Errorf("no demo is named %q; %s", name, service.Suggest(name, slices.Sorted(maps.Keys(demos))))
	}
	info, err := networks.ReadInfo(dir)
	if err != nil {
		return err
	}
	session, err := info.Connect()
	if err != nil {
		return err
	}
	defer session.Close()
	if err := session.Ping(ctx); err != nil {
		return fmt.Errorf("the network in %s is not all running: %w", dir, err)
	}
	fmt.Fprintf(out, "%s.\n", strings.TrimSuffix(d.Summary, "."))
	s := &stage{Info: info, Session: session, out: out}
	if err := d.run(ctx, s); err != nil {
		if s.steps == 0 {
			return err
		}
		return fmt.Errorf("step %d: %w", s.steps, err)
	}
	fmt.Fprint(out, "\nEvery result was as expected.\n")
	return nil
}

// stage is the network that a demo plays on, and its audience.
type stage struct {
	*networks.Info
	*networks.Session
	out   io.Writer
	steps int
}

// step begins the next numbered step.
func (s *stage) step(format string, args ...any) {
	s.steps++
	fmt.Fprintf(s.out, "\n%d. %s\n", s.steps, fmt.Sprintf(format, args...))
}

// show prints something that the current step found.
func (s *stage) show(format string, args ...any) {
	for line := range strings.Lines(fmt.Sprintf(format, args...)) {
		fmt.Fprintf(s.out, "   %s\n", strings.TrimRight(line, "\n"))
	}
}

// expect shows a value, and fails unless it prints the same as want.
func (s *stage) expect(what string, got, want any) error {
	if fmt.Sprint(got) != fmt.Sprint(want) {
		return fmt.Errorf("%s is %v, and should be %v", what, got, want)
	}
	s.show("%s: %v", what, got)
	return nil
}

// until waits for check to return nil.
func (s *stage) until(ctx context.Context, check func(context.Context) error) error {
	return networks.Until(ctx, patience, check)
}

// command shows a missived command, runs it and returns its standard output.
func (s *stage) command(ctx context.Context, args ...string) (string, error) {
	binary, err := os.Executable()
	if err != nil {
		return "", err
	}
	s.show("$ %s", networks.CommandLine(args...))
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return networks.Exec(ctx, binary, args...)
}
