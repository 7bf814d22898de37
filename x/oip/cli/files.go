// Package cli holds the commands of x/oip that read or write message files.
package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/pkg/textfile"
)

// readFile returns a file, or standard input for "-", as clean UTF-8.
func readFile(cmd *cobra.Command, path string) ([]byte, error) {
	if path != "-" {
		return textfile.Read(path)
	}
	// UTF-32 takes four bytes for each one of the limit.
	data, err := textfile.ReadAll(cmd.InOrStdin(), 4*oip.MaxInputBytes)
	return data, inFile(path, err)
}

func inFile(path string, err error) error {
	if err == nil {
		return nil
	}
	if path == "-" {
		path = "standard input"
	}
	return fmt.Errorf("%s: %w", path, err)
}

func readMessage(cmd *cobra.Command, path string) (*oip.Message, error) {
	data, err := readFile(cmd, path)
	if err != nil {
		return nil, err
	}
	message, err := oip.Parse(data)
	return message, inFile(path, err)
}

func readKey(path string) (*oip.Key, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	key, err := oip.ParseKey(data)
	return key, inFile(path, err)
}

func printJSON(cmd *cobra.Command, v any) error {
	data, err := oip.Indent(v)
	if err != nil {
		return err
	}
	_, err = cmd.OutOrStdout().Write(data)
	return err
}
