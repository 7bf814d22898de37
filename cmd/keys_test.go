package cmd

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
)

func TestAPhraseReadsTheSameHoweverItIsSpaced(t *testing.T) {
	const long = "legal winner thank year wave sausage worth useful legal winner thank year wave sausage worth useful legal winner thank year wave sausage worth title"
	h := newHome(t)
	for _, phrase := range []string{somePhrase, long} {
		key, err := chain.KeyFromMnemonic(phrase)
		require.NoError(t, err)
		last := strings.LastIndex(phrase, " ")
		for _, text := range []string{
			phrase, phrase + " \r\n", "\ufeff\n" + strings.ToUpper(phrase), strings.ReplaceAll(phrase, " ", "\r\n"), strings.ReplaceAll(phrase, " ", "\t "),
			strings.ReplaceAll(phrase, " ", ",\u00a0"), strings.Replace(phrase, "thank year wave sausage worth useful legal winner thank year ", "thank year wave sausage worth useful legal winner thank year\n", 1),
			phrase[:last] + "\n" + phrase[last:], "# mine\n1. " + strings.ReplaceAll(phrase, " ", "\n2. "),
		} {
			for _, source := range []string{"", " --source " + h.file("phrase.txt", text)} {
				out, err := h.feed(text, "keys add again --recover --dry-run"+source)
				require.NoError(t, err, "%q%s", text, source)
				require.Contains(t, out, chain.Address(key))
			}
		}
	}
}

func TestAPassphraseMayFollowAPhrase(t *testing.T) {
	key, err := chain.KeyFromMnemonic(somePhrase)
	require.NoError(t, err)
	out, err := newHome(t).feed(somePhrase+strings.Repeat("\ncorrect horse winner", 2), "keys add again --recover --keyring-backend file")
	require.NoError(t, err)
	require.Contains(t, out, chain.Address(key))
}

func TestNoErrorRepeatsAPhrase(t *testing.T) {
	h := newHome(t)
	for _, call := range [][2]string{
		{strings.Replace(somePhrase, "sausage", "sausagee", 1), "keys add new --recover"},
		{strings.Replace(somePhrase, "yellow", "sausage", 1), "keys add new --recover"},
		{somePhrase + " sausage", "keys add new --recover"},
		{"", "keys add new --recover --source '" + somePhrase + "'"},
		{"", "keys show '" + somePhrase + "'"},
	} {
		_, err := h.feed(call[0], call[1])
		require.Error(t, err, call)
		require.NotRegexp(t, "legal|sausage|yellow", err.Error())
	}
}

func TestAKeyIsNotLostByAccident(t *testing.T) {
	h := newHome(t)
	h.do("keys add alice")
	address := h.do("keys show alice -a")
	_, err := h.feed("y\n", "keys add alice --multisig nobody")
	require.ErrorContains(t, err, "nobody")
	_, err = h.feed("n\n", "keys delete alice")
	require.ErrorContains(t, err, "was kept")
	h.denies("key not found", "keys delete alice nobody -y")
	h.denies("needs --recover", "keys add bob --source "+h.file("phrase.txt", somePhrase))
	require.Equal(t, address, h.do("keys show alice -a"))

	validator := h.do("comet show-validator")
	_, err = h.feed(somePhrase, "init again --recover")
	require.ErrorContains(t, err, "--overwrite")
	require.Equal(t, validator, h.do("comet show-validator"))
}

func TestConfigSetChangesOneValue(t *testing.T) {
	h := newHome(t)
	read := func() string {
		text, err := os.ReadFile(h.path("config", "config.toml"))
		require.NoError(t, err)
		return string(text)
	}
	before := read()
	h.do("config set config mempool.size 77")
	for line, cause := range map[string]string{
		"config mempool.sise 1": `did you mean "mempool.size"`, "config mempool.size many": "same kind", "config mempool 1": "a table",
		"config consensus.timeout_commit soon": "timeout_commit", "app minimum-gas-prices free": "cannot be", "client output yaml": "one of",
	} {
		h.denies(cause, "config set "+line)
	}
	require.Equal(t, strings.Replace(before, "\nsize = 5000\n", "\nsize = 77\n", 1), read())

	for _, set := range [][3]string{
		{"config moniker", `'a "b" \ # c'`, `"a \"b\" \\ # c"`}, {"config rpc.cors_allowed_origins", "a,b", `["a","b"]`},
		{"app telemetry.global-labels", `'[["a","b"]]'`, `[["a","b"]]`}, {"client gas-prices", "0.1umsv", `"0.1umsv"`},
	} {
		h.do("config set " + set[0] + " " + set[1])
		require.Equal(t, set[2], h.do("config get "+set[0]))
	}
}
