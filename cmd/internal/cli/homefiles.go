package cli

import (
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/missive-zone/missive/pkg/textfile"
	"github.com/missive-zone/missive/services/service"
)

// resaveAsUTF8 mends the files of a home that an editor saved with a byte-order
// mark or as UTF-16. The SDK and CometBFT open them by path, in several places,
// and read neither, so the file itself has to change. Its text does not.
func resaveAsUTF8(notices io.Writer, home string) error {
	for _, name := range []string{"client.toml", "app.toml", "config.toml", "genesis.json"} {
		path, err := filepath.EvalSymlinks(filepath.Join(home, "config", name))
		if err != nil || !StartsWide(path) {
			continue // Whoever needs the file says why it cannot be read.
		}
		if err := resave(path); err != nil {
			return fmt.Errorf("%s is not plain UTF-8 and could not be saved as such: %w", path, err)
		}
		fmt.Fprintf(notices, "saved %s again as plain UTF-8\n", path)
	}
	return nil
}

// StartsWide reports whether a file's first two bytes are anything but ASCII
// text, with which TOML and JSON always begin.
func StartsWide(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	var start [2]byte
	_, err = io.ReadFull(file, start[:])
	return err == nil && (start[0] >= 0x80 || start[0] == 0 || start[1] == 0)
}

func resave(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	raw, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return err
	}
	return service.WriteFile(path, text, info.Mode().Perm())
}
