package cli

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/internal/phrase"
	"github.com/missive-zone/missive/pkg/textfile"
)

const (
	// tellingWords in a row are part of a phrase, and no sentence: the list has no "the", "is" or "a".
	tellingWords  = 6
	maxInputBytes = 64 << 10
)

var letters = regexp.MustCompile(`[A-Za-z]+`)

// hidePhrases takes out of a text what may be a recovery phrase that was typed in the wrong place.
func hidePhrases(text string) string {
	words := letters.FindAllStringIndex(text, -1)
	for end := len(words); end > 0; end-- {
		start := end
		for start > 0 && phrase.IsWord(text[words[start-1][0]:words[start-1][1]]) {
			start--
		}
		if end-start >= tellingWords {
			text, end = text[:words[start][0]]+"[hidden]"+text[words[end-1][1]:], start+1
		}
	}
	return text
}

// TidyPhrase has a command find the phrase in its input as the SDK wants it, on one line. The
// answers to other questions, before and after it, stay as they are. If more is set, a line follows that may be words too.
func TidyPhrase(cmd *cobra.Command, more bool) error {
	source := cmd.InOrStdin()
	var tidy io.Reader = &typedLines{lines: bufio.NewReader(source)}
	if !isTerminal(source) {
		text, err := textfile.ReadAll(source, maxInputBytes)
		if err != nil {
			return fmt.Errorf("the input: %w", err)
		}
		joined, err := joinPhrase(strings.Split(string(text), "\n"), more)
		if err != nil {
			return err
		}
		tidy = strings.NewReader(joined)
	}
	// The keyring shares this reader, for its passphrase.
	shared := client.GetClientContextFromCmd(cmd).Input.(*bufio.Reader)
	shared.Reset(tidy)
	cmd.SetIn(shared)
	return nil
}

func isTerminal(input io.Reader) bool {
	file, ok := input.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

func joinPhrase(lines []string, more bool) (string, error) {
	start := slices.IndexFunc(lines, func(line string) bool { return len(phrase.Words(line)) >= phrase.Shortest && phrase.Resembles(line) })
	oneLine := start >= 0 && len(phrase.Words(lines[start]))%3 == 0 && (more || arePassphrases(lines[start+1:]))
	if !oneLine {
		start = slices.IndexFunc(lines, phrase.Resembles)
	}
	if start < 0 && more { // An empty line asks for a new phrase.
		return strings.Join(lines, "\n"), nil
	}
	if start < 0 {
		return "", errors.New("invalid mnemonic: the input has none")
	}
	end := start + 1
	for i := end; i < len(lines) && !oneLine && len(phrase.Words(strings.Join(lines[start:end], "\n"))) < phrase.Longest; i++ {
		if phrase.Resembles(lines[i]) {
			end = i + 1
		}
	}
	tidy, err := phrase.Parse(strings.Join(lines[start:end], "\n"))
	answers := slices.DeleteFunc(slices.Clone(lines[:start]), func(line string) bool {
		return strings.TrimSpace(line) == "" || strings.HasPrefix(line, "#")
	})
	return strings.Join(slices.Concat(answers, []string{tidy}, lines[end:]), "\n") + "\n", err
}

// arePassphrases reports whether the lines after a whole phrase are one word, or the same answer twice.
func arePassphrases(lines []string) bool {
	lines = strings.Split(strings.TrimSpace(strings.Join(lines, "\n")), "\n")
	return len(lines) == 1 && len(phrase.Words(lines[0])) == 1 || len(lines) == 2 && lines[0] == lines[1]
}

// typedLines passes on what is typed, with the first long line tidied as a phrase.
type typedLines struct {
	lines   *bufio.Reader
	pending bytes.Buffer
	found   bool
}

func (t *typedLines) Read(p []byte) (int, error) {
	if t.pending.Len() == 0 {
		line, err := t.lines.ReadString('\n')
		if line == "" {
			return 0, err
		}
		if !t.found && len(phrase.Words(line)) >= tellingWords {
			if line, err = phrase.Parse(line); err != nil {
				return 0, err
			}
			line, t.found = line+"\n", true
		}
		t.pending.WriteString(line)
	}
	return t.pending.Read(p)
}
