// Package repo_test holds the repository to what its manual says of it.
package repo_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/missive-zone/missive/"

var root = os.DirFS("../..")

// files returns the text of every file of the project whose name ends in suffix.
func files(t *testing.T, suffix string) map[string]string {
	found := map[string]string{}
	require.NoError(t, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && slices.Contains([]string{".git", ".localnet", "build", "dist", "node_modules"}, entry.Name()) {
			return fs.SkipDir
		}
		if entry.IsDir() || !strings.HasSuffix(name, suffix) {
			return nil
		}
		text, err := fs.ReadFile(root, name)
		found[name] = string(text)
		return err
	}))
	require.NotEmpty(t, found)
	return found
}

func matches(pattern, text string) (groups []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	return groups
}

func TestDocsNameOnlyTestsThatExist(t *testing.T) {
	exists := map[string]bool{"TestRecorded": true} // A family of tests, named by its prefix.
	for _, text := range files(t, "_test.go") {
		for _, name := range matches(`(?m)^func ((?:Test|Fuzz)\w+)\(`, text) {
			exists[name] = true
		}
	}
	for page, text := range files(t, ".md") {
		for _, name := range matches("`((?:Test|Fuzz)[A-Z]\\w*)[`/]", text) {
			assert.True(t, exists[name], "%s names %s", page, name)
		}
	}
}

func TestDocsLinkOnlyToWhatExists(t *testing.T) {
	pages := files(t, ".md")
	punctuation := regexp.MustCompile(`[^\w -]`)
	for page, text := range pages {
		for _, link := range matches(`\]\(([^):\s]+)\)`, text) {
			file, anchor, _ := strings.Cut(link, "#")
			target := page
			if file != "" {
				target = path.Join(path.Dir(page), file)
			}
			_, err := fs.Stat(root, target)
			if !assert.NoError(t, err, "%s links to %s", page, link) || anchor == "" {
				continue
			}
			assert.True(t, slices.ContainsFunc(matches(`(?m)^#+ (.+)$`, pages[target]), func(heading string) bool {
				return strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading), ""), " ", "-") == anchor
			}), "%s links to %s", page, link)
		}
	}
}

func TestTheExchangesPageShowsItsExample(t *testing.T) {
	source := files(t, "exchange.ts")["examples/exchange/exchange.ts"]
	require.Less(t, strings.Count(source, "\n"), 150)
	words := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	blocks := matches("(?s)```ts\n(.*?)```", files(t, "exchange.md")["docs/exchange.md"])
	require.NotEmpty(t, blocks)
	for _, block := range blocks {
		assert.Contains(t, words(source), words(block))
	}
}

func TestImportsRunOneWay(t *testing.T) {
	const types = `x/\w+/types`
	// The first pattern that matches a folder says what it may import of the project.
	rules := [][2]string{
		{`cmd|examples|testutil|tests`, `.*`},
		{`networks/(bench|demo)`, `networks|testutil|services|client|internal|app|x|pkg`},
		{`networks`, `networks|services|client|internal|` + types + `|pkg`},
		{`services`, `services|client|internal|` + types + `|pkg`},
		{`client|internal`, `client|internal|` + types + `|pkg`},
		{`app`, `app|x|pkg`},
		{`x/queue`, `x/queue|x/internal|x/roles/types|pkg`},
		{`x`, `x/internal|` + types + `|pkg`},
		{`pkg`, `pkg`},
	}
	under := func(pattern, folder string) bool {
		return regexp.MustCompile(`^(` + pattern + `)(/|$)`).MatchString(folder)
	}
	for name, text := range files(t, ".go") {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		rule := slices.IndexFunc(rules, func(rule [2]string) bool { return under(rule[0], name) })
		require.NotEqual(t, -1, rule, "%s is in no known folder", name)
		allowed := rules[rule][1]
		if parts := strings.Split(name, "/"); parts[0] == "x" {
			allowed += "|x/" + parts[1]
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.ImportsOnly)
		require.NoError(t, err)
		for _, spec := range file.Imports {
			if imported, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module); ours {
				assert.True(t, under(allowed, imported), "%s imports %s", name, imported)
			}
		}
	}
}
