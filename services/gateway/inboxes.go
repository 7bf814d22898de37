package gateway

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"

	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/pkg/textfile"
)

const inboxIDBytes = 32

// hexRun finds an address or an inbox id, which no title holds.
var hexRun = regexp.MustCompile(`[0-9a-f]{40}`)

// inboxList holds inbox ids as their bytes.
type inboxList map[string]bool

// readInboxes returns nil without a file. An empty file allows no inbox.
func readInboxes(path string) (inboxList, error) {
	if path == "" {
		return nil, nil //nolint:nilnil // No list is no fault.
	}
	text, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("anonymous.inboxes_file: %w", err)
	}
	list, err := parseInboxes(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return list, nil
}

// parseInboxes takes the first column of each line, but for comments and a spreadsheet's title.
func parseInboxes(text string) (inboxList, error) {
	list, titled := inboxList{}, false
	for i, line := range strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), "\n") {
		line, _, _ = strings.Cut(strings.ToLower(line), "#")
		cells := strings.FieldsFunc(line, func(r rune) bool { return strings.ContainsRune(",;\"' \t\u00a0", r) })
		if len(cells) == 0 {
			continue
		}
		ids := cells[:1]
		if owner, err := identity.ParseIdentifier(cells[0]); err == nil && owner.Kind == identity.Ethereum {
			// The SDK's inbox has the nonce 1, and one that moved from its second version 0.
			ids = []string{owner.InboxID(0), owner.InboxID(1)}
		}
		for _, id := range ids {
			switch raw, err := hex.DecodeString(strings.TrimPrefix(id, "0x")); {
			case err == nil && len(raw) == inboxIDBytes:
				list[string(raw)] = true
			case titled || len(list) > 0 || strings.ContainsAny(id, "0123456789") || hexRun.MatchString(line):
				return nil, fmt.Errorf("line %d: %.80q is neither an inbox id of 64 hex digits nor a 0x address", i+1, id)
			default:
				titled = true
			}
		}
	}
	return list, nil
}
