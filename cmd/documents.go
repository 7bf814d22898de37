package cmd

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/missive-zone/missive/cmd/internal/cli"
)

// wholeCoins is a list of coins in a file, of which no fraction may be dropped.
type wholeCoins struct{}

func (*wholeCoins) UnmarshalText(text []byte) error { return cli.CheckWhole(string(text)) }

// The SDK reads these files with no regard for keys that it does not know.
type (
	proposalFile struct {
		Messages                            []any
		Metadata, Title, Summary, Expedited any
		Deposit                             wholeCoins
	}
	legacyProposalFile struct {
		Title, Description, Type any
		Deposit                  wholeCoins
	}
	validatorFile struct {
		Amount                                                wholeCoins
		PubKey, Moniker, Identity, Website, Security, Details any

		Rate      any `json:"commission-rate"`
		MaxRate   any `json:"commission-max-rate"`
		MaxChange any `json:"commission-max-change-rate"`
		MinSelf   any `json:"min-self-delegation"`
	}
	periodsFile struct {
		Start   any `json:"start_time"`
		Periods []struct {
			Coins  wholeCoins
			Length any `json:"length_seconds"`
		}
	}
	accountsFile []struct {
		Address any
		Coins   []struct{ Denom, Amount any }

		Vesting []struct{ Denom, Amount any } `json:"vesting_amt"`
		Start   any                           `json:"vesting_start"`
		End     any                           `json:"vesting_end"`
		Module  any                           `json:"module_name"`
	}
)

// checkDocument refuses a file of which a command would drop or misread a part.
func checkDocument(command string, text []byte) error {
	var form any
	switch command {
	case "genesis validate", "genesis migrate":
		return nil // Each module reads its own part strictly, and the whole may be very large.
	case "tx gov submit-proposal":
		form = new(proposalFile)
	case "tx gov submit-legacy-proposal":
		form = new(legacyProposalFile)
	case "tx staking create-validator":
		form = new(validatorFile)
	case "tx vesting create-periodic-vesting-account":
		form = new(periodsFile)
	case "genesis bulk-add-genesis-account":
		form = new(accountsFile)
	}
	if err := checkJSON(text, strings.HasSuffix(command, "-batch")); err != nil || form == nil {
		return err
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(form)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("line %d: %s is not expected there", lineAt(text, wrong.Offset), wrong.Value)
	}
	return err
}

func lineAt(text []byte, offset int64) int {
	return 1 + bytes.Count(text[:min(int(offset), len(text))], []byte("\n"))
}

// octal matches a number that the SDK would read in another base.
var octal = regexp.MustCompile(`^0[0-9xXoObB_][[:xdigit:]_]*$`)

// checkJSON refuses text that is no JSON, a key that an object has twice, and, unless
// many are allowed, a second document. Decoders keep one of the two without a word.
func checkJSON(text []byte, many bool) error {
	whole := json.NewDecoder(bytes.NewReader(text))
	for count := 0; ; count++ {
		var document json.RawMessage
		err := whole.Decode(&document)
		start := whole.InputOffset() - int64(len(document))
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			return fmt.Errorf("line %d is not JSON: %w", lineAt(text, syntax.Offset), err)
		}
		switch {
		case errors.Is(err, io.EOF) && count > 0:
			return nil
		case err != nil:
			return errors.New("it is empty, or ends before its JSON does")
		case count > 0 && !many:
			return fmt.Errorf("line %d begins a second document, and this command takes one", lineAt(text, start))
		}
		tokens := json.NewDecoder(bytes.NewReader(document))
		tokens.UseNumber()
		if err := checkValue(tokens, ""); err != nil {
			return fmt.Errorf("line %d: %w", lineAt(text, start+tokens.InputOffset()), err)
		}
	}
}

// checkValue reads the value of a key from a decoder of sound JSON.
func checkValue(tokens *json.Decoder, key string) error {
	token, err := tokens.Token()
	if text, ok := token.(string); ok && (strings.HasSuffix(key, "amount") || strings.HasSuffix(key, "delegation") || key == "cap") && octal.MatchString(text) {
		return fmt.Errorf("write the amount %.80q without its leading zero", text)
	}
	if _, opens := token.(json.Delim); !opens {
		return err
	}
	seen := map[string]bool{}
	for tokens.More() {
		if token == json.Delim('{') {
			name, err := tokens.Token()
			if err != nil {
				return err
			}
			// from_address and fromAddress are one key, and so are title and Title.
			if key = strings.ToLower(strings.ReplaceAll(name.(string), "_", "")); seen[key] {
				return fmt.Errorf("the key %.80q is there twice", name)
			}
			seen[key] = true
		}
		if err := checkValue(tokens, key); err != nil {
			return err
		}
	}
	_, err = tokens.Token()
	return err
}
