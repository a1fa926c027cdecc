include "forms.pxd"
