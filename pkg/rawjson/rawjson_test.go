package rawjson_test

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/rawjson"
)

func TestPartsShareTheirText(t *testing.T) {
	text := []byte(`{"b\"": [1, {"x": null}], "a": null}`)
	fields, err := rawjson.Fields(text)
	require.NoError(t, err)
	elements, err := rawjson.Elements(fields[`b"`])
	require.NoError(t, err)
	text[bytes.IndexByte(text, 'x')] = 'y'
	require.Equal(t, [][]byte{[]byte(`1`), []byte(`{"y": null}`)}, elements)

	fields["c"] = json.RawMessage{}
	require.Equal(t, `{"a":null,"b\"":[1, {"y": null}],"c":null}`, string(bytes.Join(rawjson.Object(fields), nil)))
	_, err = rawjson.Fields([]byte(`{"a":`))
	require.Error(t, err)
}
