// Package livenet runs tests against real missived processes on loopback.
package livenet

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/networks"
)

// Patience bounds each wait and each command. It is far above what they take,
// so that a crowded machine fails no test.
const Patience = 3 * time.Minute

var buildDir string

// Main runs a package's tests, and removes the binary that they built. Call it
// from TestMain.
func Main(m *testing.M) {
	m.Run()
	if buildDir != "" {
		os.RemoveAll(buildDir)
	}
}

var build = sync.OnceValues(func() (path string, err error) {
	if path = os.Getenv("MISSIVE_BINARY"); path != "" {
		return filepath.Abs(path)
	}
	if buildDir, err = os.MkdirTemp("", "missive-test-"); err != nil {
		return "", err
	}
	path = filepath.Join(buildDir, "missived")
	return path, link(path, "")
})

func link(path, ldflags string) error {
	output, err := exec.Command("go", "build", "-ldflags=-s -w "+ldflags, "-o", path, "github.com/missive-zone/missive/cmd/missived").CombinedOutput()
	if err != nil {
		return fmt.Errorf("build missived: %w\n%s", err, output)
	}
	return nil
}

// Build returns a second missived, linked with further flags.
func Build(t testing.TB, ldflags string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "missived")
	require.NoError(t, link(path, ldflags))
	return path
}

// Binary returns the missived under test: $MISSIVE_BINARY, or else one built
// from this checkout on first use. It skips the test under -short.
func Binary(t testing.TB) string {
	t.Helper()
	if testing.Short() {
		t.Skip("it runs real processes")
	}
	path, err := build()
	require.NoError(t, err)
	return path
}

// Released returns the missived of the last release, $MISSIVE_RELEASED_BINARY.
// It skips the test if there is none.
func Released(t testing.TB) string {
	t.Helper()
	path := os.Getenv("MISSIVE_RELEASED_BINARY")
	if path == "" {
		t.Skip("set MISSIVE_RELEASED_BINARY=$(scripts/released.sh)/build/missived to run it")
	}
	return path
}

// Slow skips the test unless MISSIVE_SLOW_TESTS is set, as it is in CI.
func Slow(t testing.TB) {
	t.Helper()
	if os.Getenv("MISSIVE_SLOW_TESTS") == "" {
		t.Skip("set MISSIVE_SLOW_TESTS=1 to run it")
	}
}

// Try runs a missived command and returns its standard output. When it fails,
// the error holds its standard error.
func Try(t testing.TB, args ...string) (string, error) {
	t.Helper()
	binary := Binary(t)
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	return networks.Exec(ctx, binary, args...)
}

// Run is Try for a command that must succeed.
func Run(t testing.TB, args ...string) string {
	t.Helper()
	output, err := Try(t, args...)
	require.NoError(t, err, "%s\n%s", networks.CommandLine(args...), output)
	return output
}

// Background starts a missived command that runs until the test ends.
func Background(t testing.TB, args ...string) *networks.Child {
	t.Helper()
	return BackgroundProgram(t, Binary(t), args...)
}

// BackgroundProgram is Background for any program.
func BackgroundProgram(t testing.TB, program string, args ...string) *networks.Child {
	t.Helper()
	child, err := networks.StartChild(filepath.Join(t.TempDir(), "output.log"), program, args...)
	require.NoError(t, err)
	t.Cleanup(func() {
		child.Stop(10 * time.Second)
		if t.Failed() {
			t.Logf("%s:\n%s", append([]string{filepath.Base(program)}, args...), lastLines(child.Output()))
		}
	})
	return child
}

// Eventually waits until check returns nil, and fails the test with its last
// error if that takes longer than Patience.
func Eventually(t testing.TB, check func(context.Context) error) {
	t.Helper()
	require.NoError(t, networks.Until(t.Context(), Patience, check))
}

// Replace edits a configuration file. The regular expression must match.
func Replace(t testing.TB, file, pattern, with string) {
	t.Helper()
	text, err := os.ReadFile(file)
	require.NoError(t, err)
	match := regexp.MustCompile(pattern)
	require.True(t, match.Match(text), "%s has no %s", file, pattern)
	require.NoError(t, os.WriteFile(file, match.ReplaceAllLiteral(text, []byte(with)), 0o600))
}
