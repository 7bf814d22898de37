// Package phrase reads a BIP-39 recovery phrase as people write it down. No error repeats a word of it.
package phrase

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/cosmos/go-bip39"
)

// Shortest and Longest bound the words of a phrase.
const (
	Shortest = 12
	Longest  = 24
)

var numberedWord = regexp.MustCompile(`(\d+)[^\pL\d]*(\pL+)`)

// IsWord reports whether a phrase can have a word.
func IsWord(word string) bool {
	_, listed := bip39.ReverseWordMap[strings.ToLower(word)]
	return listed
}

// Words returns a text's words, without comment lines, numbering and punctuation.
// If they are numbered from 1, as a wallet shows them in columns, they come in that order.
func Words(text string) []string {
	lines := slices.DeleteFunc(slices.Collect(strings.Lines(strings.ToLower(text))), func(line string) bool {
		return strings.HasPrefix(strings.TrimSpace(line), "#")
	})
	text = strings.Join(lines, "")
	words := strings.FieldsFunc(text, func(r rune) bool { return !unicode.IsLetter(r) })
	ordered := make([]string, len(words))
	for _, match := range numberedWord.FindAllStringSubmatch(text, -1) {
		if place, err := strconv.Atoi(match[1]); err == nil && place >= 1 && place <= len(words) {
			ordered[place-1] = match[2]
		}
	}
	if slices.Contains(ordered, "") {
		return words
	}
	return ordered
}

// Resembles reports whether a text is all or part of a phrase. It allows a long one a
// misspelt word, so that an error can count to it.
func Resembles(text string) bool {
	words := Words(text)
	all := len(words)
	return len(slices.DeleteFunc(words, IsWord))*3 < all
}

// Parse returns a valid phrase with single spaces.
func Parse(text string) (string, error) {
	words := Words(text)
	if i := slices.IndexFunc(words, func(word string) bool { return !IsWord(word) }); i >= 0 {
		return "", fmt.Errorf("invalid mnemonic: its word #%d is misspelt", i+1)
	}
	if len(words) < Shortest || len(words) > Longest || len(words)%3 != 0 {
		return "", fmt.Errorf("invalid mnemonic: it has %d words, not 12, 15, 18, 21 or 24", len(words))
	}
	tidy := strings.Join(words, " ")
	if _, err := bip39.MnemonicToByteArray(tidy); err != nil {
		return "", errors.New("invalid mnemonic: its checksum fails, so its words are mistyped or misplaced")
	}
	return tidy, nil
}
