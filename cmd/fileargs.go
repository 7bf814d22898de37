package cmd

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/pkg/textfile"
)

var (
	// jsonArgument matches the usage line of a generated command that takes a message as JSON or as a file.
	jsonArgument = regexp.MustCompile(` \[?([A-Z_|-]*JSON|BATCH|FIRST SECOND|params|send_enabled)\b`)
	// stockFileArgument matches the name under which an SDK or ibc-go command takes a
	// transaction, a proposal or the like as a file. Ours name arguments in capitals.
	stockFileArgument = regexp.MustCompile(`file|\.json|signature`)
)

type runFunc = func(*cobra.Command, []string) error

// readAnyText has a command read its files as any editor or shell saves them, and refuse one of which
// a part would be dropped. The SDK opens them itself, takes only plain UTF-8, and passes over the rest.
func readAnyText(cmd *cobra.Command) {
	switch path := pathOf(cmd); {
	case jsonArgument.MatchString(cmd.Use):
		before(cmd, putFilesInline)
	case strings.HasPrefix(path, "tx ") || strings.HasPrefix(path, "genesis "):
		cmd.RunE = withCleanCopies(cmd.RunE)
	}
}

// putFilesInline replaces each argument that ends in .json by that file's text.
func putFilesInline(_ *cobra.Command, args []string) error {
	for i, arg := range args {
		source, text, err := fmt.Sprint("argument ", i+1), []byte(arg), error(nil)
		if strings.HasSuffix(arg, ".json") {
			if text, err = textfile.Read(arg); err != nil {
				return err
			}
			source, args[i] = arg, string(text)
		}
		if source == arg || strings.HasPrefix(arg, "{") {
			if err := checkJSON(text, false); err != nil {
				return fmt.Errorf("%s: %w", source, err)
			}
			args[i] = printedDuration.ReplaceAllStringFunc(args[i], inSeconds)
		}
	}
	return nil
}

// printedDuration matches one as a query prints it, which a message takes only in seconds.
var printedDuration = regexp.MustCompile(`"(\d+h)?\d+m\d+s"`)

func inSeconds(quoted string) string {
	duration, err := time.ParseDuration(strings.Trim(quoted, `"`))
	if err != nil {
		return quoted
	}
	return fmt.Sprintf(`"%ds"`, int64(duration/time.Second))
}

// withCleanCopies checks each file that a command names, and gives it a copy of one that is not plain UTF-8.
func withCleanCopies(run runFunc) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		copies := cleanCopies{cmd: cmd}
		defer copies.remove()
		for i := range args {
			if name := nameOf(placeholders(cmd), i, len(args)); stockFileArgument.MatchString(name) {
				if err := copies.clean(&args[i]); err != nil {
					return err
				}
			}
		}
		if flag := cmd.Flag("proposal"); flag != nil && flag.Changed && flag.Value.Type() == "string" {
			path := flag.Value.String()
			if err := copies.clean(&path); err != nil {
				return err
			}
			if err := flag.Value.Set(path); err != nil {
				return err
			}
		}
		return run(cmd, args)
	}
}

type cleanCopies struct {
	cmd   *cobra.Command
	dir   string
	count int
}

// clean checks the file at a path, or standard input for -, and may change the path to that of a copy.
func (c *cleanCopies) clean(path *string) error {
	var raw []byte
	info, err := os.Stat(*path)
	switch {
	case *path == "-":
		raw, err = io.ReadAll(c.cmd.InOrStdin())
	case err != nil:
		return nil //nolint:nilerr // The command says that it is missing, unless it takes JSON in its place.
	default:
		raw, err = os.ReadFile(*path)
	}
	if err != nil {
		return err
	}
	text, err := textfile.Decode(raw)
	if err == nil {
		err = checkDocument(pathOf(c.cmd), text)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", *path, err)
	}
	if *path != "-" && info.Mode().IsRegular() && bytes.Equal(text, raw) {
		return nil
	}
	if c.dir == "" {
		if c.dir, err = os.MkdirTemp("", "missived-"); err != nil {
			return err
		}
	}
	c.count++
	*path = filepath.Join(c.dir, strconv.Itoa(c.count)+"-"+filepath.Base(*path))
	return os.WriteFile(*path, text, 0o600)
}

func (c *cleanCopies) remove() {
	if c.dir != "" {
		os.RemoveAll(c.dir)
	}
}
