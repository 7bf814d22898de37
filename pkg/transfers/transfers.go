// Package transfers holds what the transfers of x/credit and x/token have in
// common: the rule for a memo, and the queries of a chain node's transfer index.
package transfers

import (
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// MaxMemoBytes bounds a transfer's memo.
const MaxMemoBytes = 256

// The words that QueryTransfersRequest.After takes in place of a cursor.
const (
	// AfterOldest lists all that the node still has.
	AfterOldest = "oldest"
	// AfterNow lists nothing, and returns the cursor of the node's last block.
	AfterNow = "now"
)

// DefaultRetention is how long a node keeps a record, unless app.toml says otherwise.
const DefaultRetention = 90 * 24 * time.Hour

// ConfigText is the index's part of a new app.toml.
const ConfigText = `
[transfers]

# Whether the node keeps the records that "missived query transfers" reads.
# Turning this off drops them, and blocks that pass meanwhile are never indexed.
index = true

# How long it keeps each, by block time. "0s" keeps them for ever.
retention = "2160h"
`

// CheckText accepts UTF-8 text of up to limit bytes that cannot break a line, steer a terminal or reorder what is shown.
func CheckText(field, text string, limit int) error {
	if len(text) > limit {
		return fmt.Errorf("the %s has %d bytes, the limit is %d", field, len(text), limit)
	}
	// The ranges are spelt out, since Unicode's tables change with the Go version.
	steers := func(r rune) bool {
		return unicode.IsControl(r) || r >= '\u2028' && r <= '\u202e' || r >= '\u2066' && r <= '\u2069'
	}
	if !utf8.ValidString(text) || strings.ContainsFunc(text, steers) {
		return fmt.Errorf("the %s must be UTF-8 text with no control characters", field)
	}
	return nil
}
