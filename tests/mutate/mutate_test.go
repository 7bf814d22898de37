// Package mutate_test plants bugs in x/queue and x/credit, to show that their tests find them.
//
// The tree is never changed. An overlay gives the compiler files in which each
// bug waits behind a switch, so one build serves them all, and each run of a test
// binary turns on one.
package mutate_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"go/parser"
	"go/token"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const root = "../.."

// mutant is a bug in one statement or one condition.
type mutant struct {
	name, file string
	// right occurs once in the file, and wrong takes its place.
	right, wrong string
	// statement is set if the two are statements, and not conditions.
	statement bool
	// first, if set, is tried before all other tests. It saves time on a bug that random runs do not reach.
	first *stage
}

func condition(name, file, right, wrong string) mutant {
	return mutant{name: name, file: file, right: right, wrong: wrong}
}

func statement(name, file, right, wrong string) mutant {
	return mutant{name: name, file: file, right: right, wrong: wrong, statement: true}
}

func (m mutant) tryFirst(pkg, tests string) mutant {
	m.first = &stage{strings.TrimSuffix(pkg, "/"), []string{"-test.run=" + tests}}
	return m
}

// switched returns code that is wrong only while the mutant is planted.
func (m mutant) switched() string {
	if m.statement {
		return fmt.Sprintf("if planted == %q { %s } else { %s }", m.name, m.wrong, m.right)
	}
	return fmt.Sprintf("(planted == %q && (%s) || planted != %[1]q && (%[3]s))", m.name, m.wrong, m.right)
}

// plantAll returns the text of every file that the overlay changes or adds.
func plantAll(t *testing.T) map[string]string {
	files, names := map[string]string{}, map[string]bool{}
	for _, m := range mutants {
		require.False(t, names[m.name], "two mutants are named %q", m.name)
		names[m.name] = true
		if files[m.file] == "" {
			text, err := os.ReadFile(filepath.Join(root, m.file))
			require.NoError(t, err)
			files[m.file] = string(text)
		}
		require.Equal(t, 1, strings.Count(files[m.file], m.right), "%s: occurrences of `%s` in %s", m.name, m.right, m.file)
		files[m.file] = strings.Replace(files[m.file], m.right, m.switched(), 1)
		parsed, err := parser.ParseFile(token.NewFileSet(), m.file, files[m.file], 0)
		require.NoError(t, err, m.name)
		files[filepath.Join(filepath.Dir(m.file), "planted.go")] = fmt.Sprintf("package %s\nimport \"os\"\nvar planted = os.Getenv(\"MISSIVE_MUTANT\")\n", parsed.Name)
	}
	return files
}

func TestEveryMutantStillApplies(t *testing.T) {
	require.GreaterOrEqual(t, len(mutants), 20)
	plantAll(t)
}

// stage is some tests of one package.
type stage struct {
	pkg   string
	flags []string
}

var (
	properties  = stage{"x/credit/keeper", []string{"-test.run=^TestProperty"}}
	creditTests = stage{"x/credit/keeper", []string{"-test.skip=^TestProperty"}}
	queueTests  = stage{"x/queue/keeper", nil}
	failure     = regexp.MustCompile(`--- FAIL: (\S+)`)
)

// build compiles the test binaries with every mutant switched off, and returns them by package.
func build(t *testing.T) map[string]string {
	dir, overlay := t.TempDir(), map[string]string{}
	files := plantAll(t)
	for i, file := range slices.Sorted(maps.Keys(files)) {
		path, err := filepath.Abs(filepath.Join(root, file))
		require.NoError(t, err)
		overlay[path] = filepath.Join(dir, fmt.Sprint(i, ".go"))
		require.NoError(t, os.WriteFile(overlay[path], []byte(files[file]), 0o600))
	}
	config, err := json.Marshal(map[string]any{"Replace": overlay})
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "overlay.json"), config, 0o600))

	binaries := map[string]string{}
	for i, pkg := range []string{creditTests.pkg, queueTests.pkg} {
		binaries[pkg] = filepath.Join(dir, fmt.Sprint(i, ".test"))
		cmd := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-ldflags=-s -w", "-overlay", filepath.Join(dir, "overlay.json"), "-o", binaries[pkg], "./"+pkg)
		cmd.Dir = root
		output, err := cmd.CombinedOutput()
		require.NoError(t, err, "a mutant does not compile:\n%s", output)
	}
	return binaries
}

// firstFailure returns the first test that fails with a mutant planted, or "".
func (s stage) firstFailure(t *testing.T, binaries map[string]string, planted string) string {
	cmd := exec.CommandContext(t.Context(), binaries[s.pkg], append([]string{"-test.failfast", "-test.timeout=30m"}, s.flags...)...)
	cmd.Dir, cmd.Env = filepath.Join(root, s.pkg), append(os.Environ(), "MISSIVE_MUTANT="+planted)
	output, err := cmd.CombinedOutput()
	var exit *exec.ExitError
	if failed := failure.FindSubmatch(output); failed != nil && errors.As(err, &exit) {
		return string(failed[1])
	}
	require.NoError(t, err, "the tests neither passed nor failed:\n%s", output)
	return ""
}

func TestNoMutantSurvives(t *testing.T) {
	if os.Getenv("MISSIVE_MUTATE") == "" {
		t.Skip("`make mutate` runs this")
	}
	binaries := build(t)
	for _, s := range []stage{properties, creditTests, queueTests} {
		require.Empty(t, s.firstFailure(t, binaries, ""), "a test fails with no bug planted")
	}
	var killed, byProperty int
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) {
			stages := []stage{properties, creditTests, queueTests}
			if m.first != nil {
				stages = slices.Insert(stages, 0, *m.first)
			}
			for _, s := range stages {
				if test := s.firstFailure(t, binaries, m.name); test != "" {
					if killed++; strings.HasPrefix(test, "TestProperty") {
						byProperty++
					}
					t.Log("killed by", test)
					return
				}
			}
			t.Errorf("no test notices `%s` in place of `%s` in %s", m.wrong, m.right, m.file)
		})
	}
	t.Logf("%d of %d mutants were killed, %d of them by the property tests", killed, len(mutants), byProperty)
}
