<scene version="2.1.0">
  <bsdf type="itu-radio-material" id="mat-of-floor-0">
    <string name="type" value="concrete" />
    <float name="thickness" value="0.2" />
  </bsdf>
  <shape type="ply" id="mesh-floor-0">
    <string name="filename" value="meshes/floor-0.ply" />
    <boolean name="face_normals" value="true" />
    <ref id="mat-of-floor-0" />
  </shape>
  <bsdf type="itu-radio-material" id="mat-of-ceiling-1">
    <string name="type" value="ceiling_board" />
    <float name="thickness" value="0.02" />
  </bsdf>
  <shape type="ply" id="mesh-ceiling-1">
    <string name="filename" value="meshes/ceiling-1.ply" />
    <boolean name="face_normals" value="true" />
    <ref id="mat-of-ceiling-1" />
  </shape>
  <bsdf type="itu-radio-material" id="mat-of-walls-2">
    <string name="type" value="glass" />
    <float name="thickness" value="0.01" />
  </bsdf>
  <shape type="ply" id="mesh-walls-2">
    <string name="filename" value="meshes/walls-2.ply" />
    <boolean name="face_normals" value="true" />
    <ref id="mat-of-walls-2" />
  </shape>
  <bsdf type="itu-radio-material" id="mat-of-outline-3">
    <string name="type" value="concrete" />
    <float name="thickness" value="0.2" />
  </bsdf>
  <shape type="ply" id="mesh-outline-3">
    <string name="filename" value="meshes/outline-3.ply" />
    <boolean name="face_normals" value="true" />
    <ref id="mat-of-outline-3" />
  </shape>
  <bsdf type="radio-material" id="mat-of-polygons-4">
    <float name="relative_permittivity" value="2.7" />
    <float name="conductivity" value="0.2" />
    <float name="thickness" value="0.025" />
  </bsdf>
  <shape type="ply" id="mesh-polygons-4">
    <string name="filename" value="meshes/polygons-4.ply" />
    <boolean name="face_normals" value="true" />
    <ref id="mat-of-polygons-4" />
  </shape>
  <bsdf type="itu-radio-material" id="mat-of-polygons-5">
    <string name="type" value="brick" />
    <float name="thickness" value="0.1" />
  </bsdf>
  <shape type="ply" id="mesh-polygons-5">
    <string name="filename" value="meshes/polygons-5.ply" />
    <boolean name="face_normals" value="true" />
    <ref id="mat-of-polygons-5" />
  </shape>
  <bsdf type="radio-material" id="mat-of-polygons-6">
    <float name="relative_permittivity" value="2.7" />
    <float name="conductivity" value="0.2" />
    <float name="thickness" value="0.0125" />
  </bsdf>
  <shape type="ply" id="mesh-polygons-6">
    <string name="filename" value="meshes/polygons-6.ply" />
    <boolean name="face_normals" value="true" />
    <ref id="mat-of-polygons-6" />
  </shape>
</scene>
