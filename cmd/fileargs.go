package cmd

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/pkg/textfile"
)

var (
	// jsonArgument matches the usage line of a generated command that takes a message as JSON or as a file.
	jsonArgument = regexp.MustCompile(` \[?[A-Z_-]*JSON\b`)
	// stockFileArgument matches that of an SDK or ibc-go command that takes a
	// transaction, a proposal or the like as a file. Ours name arguments in capitals.
	stockFileArgument = regexp.MustCompile(`^missived (tx|genesis) .*(file|\.json)`)
)

type runFunc = func(*cobra.Command, []string) error

// readAnyText has the commands under cmd read their files as any editor or shell
// saves them. The SDK opens them itself, and takes only plain UTF-8.
func readAnyText(cmd *cobra.Command) {
	for _, child := range cmd.Commands() {
		readAnyText(child)
	}
	switch {
	case cmd.RunE == nil:
	case jsonArgument.MatchString(cmd.Use):
		cmd.RunE = withFilesInline(cmd.RunE)
	case stockFileArgument.MatchString(cmd.CommandPath() + strings.TrimPrefix(cmd.Use, cmd.Name())):
		cmd.RunE = withCleanCopies(cmd.RunE)
	}
}

// withFilesInline replaces each argument that ends in .json by that file's text.
func withFilesInline(run runFunc) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		for i, arg := range args {
			if strings.HasSuffix(arg, ".json") {
				text, err := textfile.Read(arg)
				if err != nil {
					return err
				}
				args[i] = string(text)
			}
		}
		return run(cmd, args)
	}
}

// withCleanCopies replaces each argument that names a file in another encoding by a copy in UTF-8.
func withCleanCopies(run runFunc) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		var copies string
		for i, path := range args {
			text, err := cleanText(path)
			if err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
			if text == nil {
				continue
			}
			if copies == "" {
				if copies, err = os.MkdirTemp("", "missived-"); err != nil {
					return err
				}
				defer os.RemoveAll(copies)
			}
			args[i] = filepath.Join(copies, strconv.Itoa(i)+"-"+filepath.Base(path))
			if err := os.WriteFile(args[i], text, 0o600); err != nil {
				return err
			}
		}
		return run(cmd, args)
	}
}

// cleanText returns nil for a file in plain UTF-8, and for anything that is no file.
func cleanText(path string) ([]byte, error) {
	if !isRegular(path) {
		return nil, nil
	}
	raw, err := os.ReadFile(path)
	if err != nil || utf8.Valid(raw) && !cli.StartsWide(path) {
		return nil, err
	}
	return textfile.Decode(raw)
}

func isRegular(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}
